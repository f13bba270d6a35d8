fs_deps += dependency('fuse3', version: '>=3.14', include_type: 'system')
fs_sources += files(
  'adapter.cc',
  'adapter_xattrs.cc',
  'caller.cc',
  'dispatcher.cc',
  'kernel_cache.cc',
  'kill_priv.cc',
  'lanes.cc',
  'mount_options.cc',
  'request_loop.cc',
  'root_mount.cc',
  'session.cc',
  'stand_in_device.cc',
  'translate.cc',
  'txn_server.cc',
  'views.cc',
)
