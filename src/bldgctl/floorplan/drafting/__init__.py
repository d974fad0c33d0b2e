"""The rooms of an architect's sheet, whose walls have a pen or a layer of their own."""
