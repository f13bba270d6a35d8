# shellcheck shell=bash
# Completion for the fosterfs programs, which know their own words. Where they offer none, bash
# completes file names.

_fosterfs() {
  local word words=()
  # Bash makes three words of --role=log.
  for word in "${COMP_WORDS[@]:1:COMP_CWORD}"; do
    [[ $word == = ]] || words+=("$word")
  done
  [[ ${COMP_WORDS[COMP_CWORD]} != = ]] || words+=('')
  mapfile -t COMPREPLY < <("$1" --complete "${words[@]}" 2>/dev/null | cut -f1)
}

complete -o default -F _fosterfs fosterfs mkfs.fosterfs mount.fosterfs fsck.fosterfs
