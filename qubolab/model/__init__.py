"""Problems, results and option tables: the types that every other layer speaks."""
