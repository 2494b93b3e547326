"""How anything is written: tables of checked keys, and amounts with units and arithmetic."""
