# Fails if two files define a type of one name in one namespace. No compiler notices that, and the
# linker would give both the inline members of one.

FNR == 1 { space = ""; hidden = 0 }
/^namespace [a-z_:]+ \{/ { space = $2 }
/^namespace \{/ { hidden = 1 }
/^\}  \/\/ namespace$/ { hidden = 0 }

!hidden && /^(class|struct) [A-Za-z:]+( final)?( :.*| \{.*)$/ {
  name = space "::" $2
  if (name in file_of && file_of[name] != FILENAME) {
    print FILENAME ":" FNR ": " name " is also defined in " file_of[name]
    failed = 1
  }
  file_of[name] = FILENAME
}

END { exit failed }
