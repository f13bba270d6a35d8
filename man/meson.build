# The programs build without scdoc, and then have no manual.
scdoc = find_program('scdoc', required: false)
if scdoc.found()
  foreach page : [
    'fosterfs-transactions.7',
    'fosterfs.7',
    'fosterfs.8',
    'fosterfs_txn.3',
    'fsck.fosterfs.8',
    'mkfs.fosterfs.8',
    'mount.fosterfs.8',
  ]
    custom_target(
      page,
      input: page + '.scd',
      output: page,
      command: scdoc,
      feed: true,
      capture: true,
      install: true,
      install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
    )
  endforeach
endif
