"""Problems with known answers, and the meshes for them.

The studies solve them at full size, and the tests at a small one. This package is all that the two
share: it imports nothing of either, and importing it does nothing.
"""
