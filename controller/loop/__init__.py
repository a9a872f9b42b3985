"""The job of `risloop run`. `stages` takes one point through these, in order:

1. `library`: get the channels, by `sounding` them if need be.
2. `designing`: choose W, u and φ on the `bench_model`.
3. `pilots`: hear the channels once more under that φ, and refit W and u.
4. `measurement`: send, predict, and measure; then the `baselines`.
5. `doubts` and `findings`: judge the point, and record it.
"""
