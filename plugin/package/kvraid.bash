# Completion for kvraid. The words come from the command's own help.
# shellcheck shell=bash

_kvraid() {
  local kvraid=$1 current=$2 previous=$3 words
  if ((COMP_CWORD == 1)); then
    words=$("$kvraid" --help | sed -n '/^Subcommands:/,$s/^  \([a-z]\+\) .*/\1/p')
  elif [[ $previous == -o || $previous == --option ]]; then
    words=$("$kvraid" options | sed -n 's/^ *\([a-z_]\+\) .*/\1=/p')
    compopt -o nospace 2>/dev/null
  elif [[ $current == -* ]]; then
    words=$("$kvraid" "${COMP_WORDS[1]}" --help 2>/dev/null | grep -o -- '--[a-z][a-z-]*' | sort -u)
  else
    return
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _kvraid kvraid
