# Checks that includes point one way, and that the engine knows nothing of FUSE.

BEGIN {
  count = split("src wal archive restore fs tools tests", layers, " ")
  for (i = 1; i <= count; i++) rank[layers[i]] = i
}

function top_folder(path) {
  sub(/\/.*/, "", path)
  return path
}

function complain(message) {
  printf "%s:%d: %s\n", FILENAME, FNR, message
  failed = 1
}

/^[ \t]*#[ \t]*include/ {
  split($0, parts, /["<>]/)
  header = parts[2]
  from = top_folder(FILENAME)
  to = top_folder(header)
  if (!(from in rank)) {
    complain("this file is in no layer")
  } else if (header ~ /\.\.\// || ($0 ~ /include[ \t]*"/ && !(to in rank))) {
    complain("name " header " by its path from the top of the project")
  } else if (to in rank && rank[to] > rank[from]) {
    complain(from "/ may not include " header)
  } else if (header ~ /^(fuse|fs\/fuse\/)/ && FILENAME !~ /^(fs\/fuse|tools|tests)\//) {
    complain("this part must know nothing of FUSE, so it may not include " header)
  }
}

END { exit failed }
