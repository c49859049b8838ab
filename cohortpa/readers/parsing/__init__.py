"""What several formats share: delimited text, stamps, column names, SAS transport and zip."""
