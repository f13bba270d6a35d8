faulty_disk = executable(
  'faulty_disk',
  'faulty_disk.cc',
  dependencies: [src_dep, dependency('fuse3', include_type: 'system')],
)

# Apart, as only these two depend on where the source lies.
source_tests = static_library(
  'source_tests',
  files('formats_test.cc', 'operator_guide_test.cc'),
  cpp_args: '-DFOSTERFS_SOURCE="@0@"'.format(meson.project_source_root()),
  dependencies: [support_dep, fs_dep],
)

mount_tests = executable(
  'mount_tests',
  files(
    'attributes_test.cc',
    'barriers_test.cc',
    'contents_test.cc',
    'device_loss_test.cc',
    'disks.cc',
    'false_comfort_test.cc',
    'files.cc',
    'full_members_test.cc',
    'history_test.cc',
    'hosts_test.cc',
    'like_ext4_test.cc',
    'lineage_test.cc',
    'load.cc',
    'main.cc',
    'members_test.cc',
    'mount_test.cc',
    'names_test.cc',
    'operator_test.cc',
    'power_cut_test.cc',
    'power_rig.cc',
    'process.cc',
    'programs_test.cc',
    'request_sequence.cc',
    'scenario_test.cc',
    'scrub_test.cc',
    'session_test.cc',
    'status.cc',
    'system_test.cc',
    'txn_commands_test.cc',
    'txn_commit_test.cc',
    'waiting_test.cc',
  ),
  cpp_args: [
    '-DFOSTERFS_PROGRAMS="@0@"'.format(meson.project_build_root() / 'tools'),
    '-DFOSTERFS_FAULTY_DISK="@0@"'.format(faulty_disk.full_path()),
    '-DFOSTERFS_FIO_JOBS="@0@"'.format(meson.project_source_root() / 'tests/fio/durability.fio'),
    '-DFOSTERFS_SANITIZER="@0@"'.format(get_option('b_sanitize')),
  ],
  link_whole: source_tests,
  dependencies: [
    client_dep,
    support_dep,
    fs_dep,
    dependency('absl_time'),
    dependency('nlohmann_json'),
  ],
)

# The tests have their own, shorter limits; this one allows for FOSTERFS_FULL_SIZE=1.
test(
  'mount',
  mount_tests,
  suite: 'mount',
  depends: [programs, faulty_disk, transfer_example],
  is_parallel: false,
  timeout: 3600,
)
