"""What a run puts in its files, and what a resumed run takes from them."""
