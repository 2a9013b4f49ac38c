"""The mathematics of levels, on plain numbers. It takes described stocks and a goal, and knows no table or model."""
