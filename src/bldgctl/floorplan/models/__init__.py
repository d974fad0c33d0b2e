"""Building models, which state their storeys and spaces: IFC and gbXML."""
