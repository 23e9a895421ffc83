"""Users' own functions and models as policies, and the inspection that takes."""
