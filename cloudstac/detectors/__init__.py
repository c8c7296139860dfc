"""A module or folder per method. Arrays go in and a Detection comes out; files and STAC stay outside."""
