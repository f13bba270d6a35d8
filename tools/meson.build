tools_sources = files(
  'cli/activity.cc',
  'cli/common_options.cc',
  'cli/console.cc',
  'cli/listing.cc',
  'cli/moment.cc',
  'cli/parser.cc',
  'cli/progress.cc',
  'cli/suggestion.cc',
  'cli/units.cc',
  'commands/admin.cc',
  'commands/archive.cc',
  'commands/archive_copy.cc',
  'commands/backup.cc',
  'commands/diagnosis.cc',
  'commands/fsck.cc',
  'commands/marks.cc',
  'commands/metrics.cc',
  'commands/mkfs.cc',
  'commands/restore.cc',
  'commands/renew_log.cc',
  'commands/replace.cc',
  'commands/scrub.cc',
  'commands/status.cc',
  'commands/status_text.cc',
  'commands/unmount.cc',
  'inspect/describe.cc',
  'inspect/files.cc',
  'inspect/members.cc',
  'inspect/page.cc',
  'inspect/ring_reader.cc',
  'inspect/source.cc',
  'members/archives.cc',
  'members/identity.cc',
  'members/locate.cc',
  'members/log_search.cc',
  'members/mounted_mark.cc',
  'members/open.cc',
  'members/relocation.cc',
  'mount/daemon.cc',
  'mount/daemon_fork.cc',
  'mount/log_marks.cc',
  'mount/events.cc',
  'mount/mount.cc',
  'mount/notifier.cc',
  'mount/options.cc',
  'programs/fosterfs.cc',
  'programs/helpers.cc',
  'txn/client.cc',
  'txn/commands.cc',
  'txn/enter_view.cc',
  'txn/run.cc',
)
tools_lib = library(
  'fosterfs_tools',
  tools_sources,
  cpp_args: '-DFOSTERFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: [
    fs_dep,
    archive_dep,
    dependency('CLI11', include_type: 'system'),
    dependency('absl_time'),
  ],
)
tools_dep = declare_dependency(link_with: tools_lib, dependencies: [fs_dep, archive_dep])

# mount(8), mkfs(8) and fsck(8) look for their helpers in sbin.
programs = [executable('fosterfs', 'fosterfs_main.cc', dependencies: tools_dep, install: true)]
foreach helper : ['mkfs', 'mount', 'fsck']
  programs += executable(
    helper + '.fosterfs',
    helper + '_main.cc',
    dependencies: tools_dep,
    install: true,
    install_dir: get_option('sbindir'),
  )
endforeach

subdir('library')
