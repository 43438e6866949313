"""What a design review asks for: cut sets, fault tolerance, importance and the FMECA. docs/review.md defines them."""
