"""Is a result that is called reliable ever wrong, and how often is a good one called doubtful?"""
