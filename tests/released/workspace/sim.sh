awk "BEGIN { print $1 + cos($2) }"
