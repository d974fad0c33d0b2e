credit: VAV10's data is from bbartling/open-fdd (MIT).
notes:
  - VAV10 has no published plan or place. Its area is a guess from its airflow, at 5 L/s a square metre.
folder: vav10
address: https://raw.githubusercontent.com/bbartling/open-fdd/7334d50d7594ffdf8af7079448de474159d7d05d/

onboard:
  zones: [VAV-1, VAV-2, VAV-3, VAV-4, VAV-5, VAV-6, VAV-7, VAV-8, VAV-9, VAV-10]
  area: 710
building:
  timezone: America/Chicago
  split:
    train: [2022-05-08/2022-05-28]
    validation: [2022-05-28/2022-06-06]

files:
  - {name: ahu/OA-T.csv, url: ahu_data/OA-T.csv, sha256: 1b0a2217647f4c647f6a078e831095f0129fd1aead620a1addd3cfd4b4cb0b6d}
  - {name: ahu/DA-T.csv, url: ahu_data/DA-T.csv, sha256: 4f1f785723f192e2f6f28b4e2d700c1503211305923cb3ff98eeaf5bb1ed962c}
  - {name: ahu/MA-T.csv, url: ahu_data/MA-T.csv, sha256: 7ede53ccd3d51bacbc6ea55ca24f69d5f4964f7e4faecdb6495de24c64213a4a}
  - {name: ahu/RA-T.csv, url: ahu_data/RA-T.csv, sha256: a36f0386fe44ed38e32a2c2ab44f5dfdbc79ff8915769ea11696fd3201535e17}
  - {name: ahu/SF-O.csv, url: ahu_data/SF-O.csv, sha256: 9761917e0c4df474f86879f926864aa1148d428a21179167dffc742705bb8258}
  - {name: vav/VAV-1_ACTCLGSP.csv, url: vav_box_data/VAV-1_ACTCLGSP.csv, sha256: 42bd93bbd47d7dbd5d6b4db7b3360f4afd03494e4b24575b465f594348604720}
  - {name: vav/VAV-1_ACTHTGSP.csv, url: vav_box_data/VAV-1_ACTHTGSP.csv, sha256: 0a8c41b58d2b164c41e07e2fd37a00357a48e0b9a9528c5ce4351f888b4a548d}
  - {name: vav/VAV-1_DPR-O.csv, url: vav_box_data/VAV-1_DPR-O.csv, sha256: 0a1ed382025da818d2e2097e084485e7a2776bdb722647029519edaf702f4170}
  - {name: vav/VAV-1_HTG-O.csv, url: vav_box_data/VAV-1_HTG-O.csv, sha256: b4ed6fe1446577f3f5110f0f14379426f63050a438ceaff1b4b6178814d9a6f6}
  - {name: vav/VAV-1_RAD-O.csv, url: vav_box_data/VAV-1_RAD-O.csv, sha256: b4ed6fe1446577f3f5110f0f14379426f63050a438ceaff1b4b6178814d9a6f6}
  - {name: vav/VAV-1_SUPFLOW.csv, url: vav_box_data/VAV-1_SUPFLOW.csv, sha256: e26d9261b5ff7a0c7874b9e5b4e3b7c36f22635b85174443dd715282f090546b}
  - {name: vav/VAV-1_ZN-T.csv, url: vav_box_data/VAV-1_ZN-T.csv, sha256: 1db60586a8c69f0725946f940957d1ec51cb5d454c1909f180f880ddb255a9f1}
  - {name: vav/VAV-2_ACTCLGSP.csv, url: vav_box_data/VAV-2_ACTCLGSP.csv, sha256: a0c6104c8d6e3fe8cfa5a35cd21a4fb379bcb2fcc987d01434cfc3f3d14e8d2e}
  - {name: vav/VAV-2_ACTHTGSP.csv, url: vav_box_data/VAV-2_ACTHTGSP.csv, sha256: f2927e0018e9b051b546f9ad83f2d3d5e7e9b6587ff7c8698730eab26c678b67}
  - {name: vav/VAV-2_DPR-O.csv, url: vav_box_data/VAV-2_DPR-O.csv, sha256: d486e9bc01795a9a951109c99ee6dd1311ba12fc78735ee03b90f3b5943828a6}
  - {name: vav/VAV-2_HTG-O.csv, url: vav_box_data/VAV-2_HTG-O.csv, sha256: e4adaaf666a18a8ef2f0ba7690dc5e1faa79f1228d6998fa52786d8e71c23779}
  - {name: vav/VAV-2_RAD-O.csv, url: vav_box_data/VAV-2_RAD-O.csv, sha256: e4adaaf666a18a8ef2f0ba7690dc5e1faa79f1228d6998fa52786d8e71c23779}
  - {name: vav/VAV-2_SUPFLOW.csv, url: vav_box_data/VAV-2_SUPFLOW.csv, sha256: 9bff49f03d04a8030570bba7e2bbd63e7d89359cd2e44a823d3facb722a92a7b}
  - {name: vav/VAV-2_ZN-T.csv, url: vav_box_data/VAV-2_ZN-T.csv, sha256: 4473635845456e15015f5997def7aefd09d891494ccf127c2f5d87dce0759aa9}
  - {name: vav/VAV-3_ACTCLGSP.csv, url: vav_box_data/VAV-3_ACTCLGSP.csv, sha256: 67dc92d2cc02d06b08c08ba311364913c037ac98ccfdd2f3ee698c7440927fdc}
  - {name: vav/VAV-3-ACTHTGSP.csv, url: vav_box_data/VAV-3-ACTHTGSP.csv, sha256: f656dcda723b692a226129b5fa6675f6981f4cb04a5665f06acd9598009fa62d}
  - {name: vav/VAV-3_DPR-O.csv, url: vav_box_data/VAV-3_DPR-O.csv, sha256: be36c0e1f3b04f5f880e9f44b6fcf28ed691659c2e22bf84c266d46a6c1eed57}
  - {name: vav/VAV-3_HTG-O.csv, url: vav_box_data/VAV-3_HTG-O.csv, sha256: b6ee8234b55db6a135ebcaaee05532001ba42ba685b107240c755e1c22a99129}
  - {name: vav/VAV-3_RAD-O.csv, url: vav_box_data/VAV-3_RAD-O.csv, sha256: b6ee8234b55db6a135ebcaaee05532001ba42ba685b107240c755e1c22a99129}
  - {name: vav/VAV-3-SUPFLOW.csv, url: vav_box_data/VAV-3-SUPFLOW.csv, sha256: cbd062e60946feb6f83797b6e70a42488aedcda17940f3f97125cfaed25dc1b9}
  - {name: vav/VAV-3_ZN-T.csv, url: vav_box_data/VAV-3_ZN-T.csv, sha256: e2218d8142b6013a1026c035776ef229c7e5533656da7df94e0f703dcad4c6ef}
  - {name: vav/VAV-4-ACTCLGSP.csv, url: vav_box_data/VAV-4-ACTCLGSP.csv, sha256: 9671533a6df16ce3cc648b2f3b1ec71a23895673ef29a00200d229b6de212444}
  - {name: vav/VAV-4-ACTHTGSP.csv, url: vav_box_data/VAV-4-ACTHTGSP.csv, sha256: 323c1279877d2314f4d80707e8a5447d7a4a398922855b80170d7ac29321ce53}
  - {name: vav/VAV-4_DPR-O.csv, url: vav_box_data/VAV-4_DPR-O.csv, sha256: 4729e1ceb4efec004c757d1f618bd0d595c9e303b4995fcca80b36d730b52749}
  - {name: vav/VAV-4_HTG-O.csv, url: vav_box_data/VAV-4_HTG-O.csv, sha256: 8f1a97b256759c52be3a31b258e87c9797cb3d570eb5c0e9025e0cff98c501fd}
  - {name: vav/VAV-4_RAD-O.csv, url: vav_box_data/VAV-4_RAD-O.csv, sha256: 995f4a5baaacf87a1b06fd618be944add165c7cab9e0ba3521c3489af174a5a3}
  - {name: vav/VAV-4-SUPFLOW.csv, url: vav_box_data/VAV-4-SUPFLOW.csv, sha256: 85ebed60394a77e79f7e32dc68f13e070bd9c176c39ef4d3e5535bd5427a040a}
  - {name: vav/VAV-4_ZN-T.csv, url: vav_box_data/VAV-4_ZN-T.csv, sha256: f6bd3cadb0c15c7cee4ee63cabf80574c4917f79f18aae605631375561e68846}
  - {name: vav/VAV-5-ACTCLGSP.csv, url: vav_box_data/VAV-5-ACTCLGSP.csv, sha256: f2c48f2ad78866583bac156e24132b571315faba3a84eeb484149858d7f87fad}
  - {name: vav/VAV-5-ACTHTGSP.csv, url: vav_box_data/VAV-5-ACTHTGSP.csv, sha256: 3c94785290c20b0a262365b84e8c451cc22f0cbb86fc4a36ed1b96264aa370e6}
  - {name: vav/VAV-5_DPR-O.csv, url: vav_box_data/VAV-5_DPR-O.csv, sha256: d893d1ce52f5a9132446a4b20e585e84b464dc4822a1c02aee32471192fc3103}
  - {name: vav/VAV-5_HTG-O.csv, url: vav_box_data/VAV-5_HTG-O.csv, sha256: 70d3c6460c1080dedccafe6cfab6f82e3c62a36606b322ace2a23e9fff6a5824}
  - {name: vav/VAV-5_RAD-O.csv, url: vav_box_data/VAV-5_RAD-O.csv, sha256: 9677d3c3c4ee105178121a65cac7b4caf5cedd7c14925345aac5b112e88c7d4b}
  - {name: vav/VAV-5-SUPFLOW.csv, url: vav_box_data/VAV-5-SUPFLOW.csv, sha256: a6b614464f120672d97743527e4700a5ce537b52d038cd995c86bbe7660b182b}
  - {name: vav/VAV-5_ZN-T.csv, url: vav_box_data/VAV-5_ZN-T.csv, sha256: 718854c862d250cf39b05a8ca109a70daa5048bebe7678b40e11bfc3669ab42d}
  - {name: vav/VAV-6-ACTCLGSP.csv, url: vav_box_data/VAV-6-ACTCLGSP.csv, sha256: 62fe66c63d5a5faa75c7928b54266076f8b99d371193adae41e901194404fb91}
  - {name: vav/VAV-6-ACTHTGSP.csv, url: vav_box_data/VAV-6-ACTHTGSP.csv, sha256: 063cf7a51300eebc616d880cacb23403853e135ae7698856b357d80311c9ea0c}
  - {name: vav/VAV-6_DPR-O.csv, url: vav_box_data/VAV-6_DPR-O.csv, sha256: 7ea810552d8abc26636b20df75146104dcd913c7665b4b8deb68c904b76541ec}
  - {name: vav/VAV-6_HTG-O.csv, url: vav_box_data/VAV-6_HTG-O.csv, sha256: 676cdb54572dc2bb84ae5296e159fcbb6681d7e90d0288da61445a88ad1407e4}
  - {name: vav/VAV-6-SUPFLOW.csv, url: vav_box_data/VAV-6-SUPFLOW.csv, sha256: 8d8f07a0ab52a42d4b1fc6b487425d1c6937cf9f3c16de2d31c3a6d3f719cbaf}
  - {name: vav/VAV-6_ZN-T.csv, url: vav_box_data/VAV-6_ZN-T.csv, sha256: 88bd9fd6db55b417905143fa009374323562f89f2a255ef8056fbb9bdfa3c05c}
  - {name: vav/VAV-7-ACTCLGSP.csv, url: vav_box_data/VAV-7-ACTCLGSP.csv, sha256: 752a0f861d03892d11c4e462168ece584001bb998474d76352b5d365b038bef6}
  - {name: vav/VAV-7-ACTHTGSP.csv, url: vav_box_data/VAV-7-ACTHTGSP.csv, sha256: fd9019dfb6d348a46e625d7bc0e3735d3d973f85d6536cf611cd9e49424efb1c}
  - {name: vav/VAV-7_DPR-O.csv, url: vav_box_data/VAV-7_DPR-O.csv, sha256: 850d7a2216e078235803b4ca877460b57ffa7eb8bd00ab4c3227dd829eb0bfba}
  - {name: vav/VAV-7_HTG-O.csv, url: vav_box_data/VAV-7_HTG-O.csv, sha256: a6718721a556519ec8e9f02febc4a3b77dabac983f2f41fbab3f4c4337adb233}
  - {name: vav/VAV-7-SUPFLOW.csv, url: vav_box_data/VAV-7-SUPFLOW.csv, sha256: 1c321a382c34b36162d33445128981f8611726aa2a54ce7c78baede3c9cda054}
  - {name: vav/VAV-7_ZN-T.csv, url: vav_box_data/VAV-7_ZN-T.csv, sha256: 17a3d55e99ed130b509fdd97e18362e52bc84ef059b0970f10cb8106fa513b67}
  - {name: vav/VAV-8-ACTCLGSP.csv, url: vav_box_data/VAV-8-ACTCLGSP.csv, sha256: 52b3cbff85bacc608d06938d9b26508717eac8607ba31a8e1e11a9c7377a2592}
  - {name: vav/VAV-8-ACTHTGSP.csv, url: vav_box_data/VAV-8-ACTHTGSP.csv, sha256: 43c9d98a3a8d930731b0cd1eb96102ded03882d7eecb4b4944354073d0d3c468}
  - {name: vav/VAV-8_DPR-O.csv, url: vav_box_data/VAV-8_DPR-O.csv, sha256: 08afd19017c53eba850cf93c2786b5c75ec65ef8d5858882331c7049a4291160}
  - {name: vav/VAV-8_HTG-O.csv, url: vav_box_data/VAV-8_HTG-O.csv, sha256: 3f77cc533a29bde4f203f183ffe038d0048706ea741b7fff962626ab812afc8d}
  - {name: vav/VAV-8_RAD-O.csv, url: vav_box_data/VAV-8_RAD-O.csv, sha256: 3f77cc533a29bde4f203f183ffe038d0048706ea741b7fff962626ab812afc8d}
  - {name: vav/VAV-8-SUPFLOW.csv, url: vav_box_data/VAV-8-SUPFLOW.csv, sha256: 631921bed160a5d9a18bb0407997367419320751cc9c51236f9fcc671c8f90be}
  - {name: vav/VAV-8_ZN-T.csv, url: vav_box_data/VAV-8_ZN-T.csv, sha256: f6c8b8b1fa5e6a7ed18e578b6e546ec762113b753f53532967a82a4c8d268ce5}
  - {name: vav/VAV-9-ACTCLGSP.csv, url: vav_box_data/VAV-9-ACTCLGSP.csv, sha256: e85977dd0f374ef2c09c40aabc9441a2738fae53c4404fa489b249526cf8ef0e}
  - {name: vav/VAV-9-ACTHTGSP.csv, url: vav_box_data/VAV-9-ACTHTGSP.csv, sha256: 0ec15df418c94c35e3d7a1614c85ba03d0c035c0e6c07424721066dee1306ca0}
  - {name: vav/VAV-9_DPR-O.csv, url: vav_box_data/VAV-9_DPR-O.csv, sha256: 82222372cdbd1253cc2bbc7b71b66a9521560abb097bf3136547442d327c5ffe}
  - {name: vav/VAV-9_HTG-O.csv, url: vav_box_data/VAV-9_HTG-O.csv, sha256: 72a211311652180768bf74424fc6cc0d60692a38748b4a2b87e85953e92491f2}
  - {name: vav/VAV-9_RAD-O.csv, url: vav_box_data/VAV-9_RAD-O.csv, sha256: 72a211311652180768bf74424fc6cc0d60692a38748b4a2b87e85953e92491f2}
  - {name: vav/VAV-9-SUPFLOW.csv, url: vav_box_data/VAV-9-SUPFLOW.csv, sha256: ed9cc4266f7175e54f62cf61e09bee8c559997c451dec9b7db17e1a6503d5794}
  - {name: vav/VAV-9_ZN-T.csv, url: vav_box_data/VAV-9_ZN-T.csv, sha256: 3ab0748e97339fcfbce6f74e303ca1ffd30f15d68ac0cea069bba75399a8db71}
  - {name: vav/VAV-10-ACTCLGSP.csv, url: vav_box_data/VAV-10-ACTCLGSP.csv, sha256: e0ae925317fedc446c5ae23721467a9e73dd86c9133f010e3e6caae1c4f09942}
  - {name: vav/VAV-10-ACTHTGSP.csv, url: vav_box_data/VAV-10-ACTHTGSP.csv, sha256: 9c8b64d00b5b20830cb824a0d16bd0982e37d7665602b0ea16790e7527363631}
  - {name: vav/VAV-10_DPR-O.csv, url: vav_box_data/VAV-10_DPR-O.csv, sha256: 3ac73fda02ea449e7789a0db52998076d8714629f4d9271dd83caa912afb28db}
  - {name: vav/VAV-10_HTG-O.csv, url: vav_box_data/VAV-10_HTG-O.csv, sha256: 193df4bd568e6b1c088db79abcba4819d8b2ba11f6e35b1c9eb38e7ffe698d9e}
  - {name: vav/VAV-10_RAD-O.csv, url: vav_box_data/VAV-10_RAD-O.csv, sha256: 193df4bd568e6b1c088db79abcba4819d8b2ba11f6e35b1c9eb38e7ffe698d9e}
  - {name: vav/VAV-10-SUPFLOW.csv, url: vav_box_data/VAV-10-SUPFLOW.csv, sha256: 23bcae1aa69703e4a3ffaddc506d94680ed77f18116ae8be2e94768bf3e69962}
  - {name: vav/VAV-10_ZN-T.csv, url: vav_box_data/VAV-10_ZN-T.csv, sha256: a2cd66e91c4dad42dd47d2460c8a6c98871f4036ee9192d058234108f4167c38}
