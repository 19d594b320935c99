"""The page. It runs in a process of its own, and needs only the state folder."""
