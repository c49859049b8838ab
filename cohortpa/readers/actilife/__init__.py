"""The files that ActiLife writes."""
