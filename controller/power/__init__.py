"""A model of the received power under any pattern, learnt from a meter's readings. Pure maths.

The field at the meter is z = d + Σ c_g γ(s_g): d is the direct path, s_g the state of group g, γ a state's
reflection, and c_g the group's gain. The gains are a few curved wavefronts plus independent scatter.
"""
