units = get_option('systemd_units')
foreach job : ['backup', 'scrub']
  service = 'fosterfs-' + job + '@.service'
  configure_file(
    input: 'systemd' / service + '.in',
    output: service,
    configuration: {'bindir': get_option('prefix') / get_option('bindir')},
    install_dir: units,
  )
  install_data('systemd/fosterfs-' + job + '@.timer', install_dir: units)
endforeach

install_data('notify-mail', install_dir: get_option('libexecdir') / 'fosterfs')
install_data('completion/_fosterfs', install_dir: get_option('datadir') / get_option('zsh_completions'))

# bash-completion loads the file that is named like the command.
completions = get_option('datadir') / 'bash-completion/completions'
install_data('completion/fosterfs.bash', rename: 'fosterfs', install_dir: completions)
foreach helper : ['mkfs', 'mount', 'fsck']
  install_symlink(helper + '.fosterfs', pointing_to: 'fosterfs', install_dir: completions)
endforeach

if get_option('prefix') / get_option('sbindir') not in ['/sbin', '/usr/sbin']
  message('mount(8) looks for its helpers only in /sbin: for fstab, install with --prefix=/usr')
endif
