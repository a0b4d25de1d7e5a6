"""Episodes of trained policies that were recorded elsewhere, as `analyze unit=episode` reads them."""
