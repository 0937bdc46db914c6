"""Networks, stations and channels over time: their records, derivation and checks."""
