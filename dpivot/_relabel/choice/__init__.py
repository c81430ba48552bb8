"""The choice of a rule for each variable, from a sample of draws and their transformations.

1. `sample` chooses the draws, and `subjects` reads each variable, or numbered family, in them.
2. `candidates` and `forms` propose the rules that fit its shape, within what the user has `stated`.
3. `score` measures how well each one undoes the switching, and `priors` adds what names and structure say.
4. `decision` takes the best one that passes the proof.

`search` runs these steps for all variables together, and `findings` gives each variable its state.
"""
