from bldgctl.cli.app import main

main()
