launcher: basic
