{
  "targets": [
    {
      "target_name": "tsvol",
      "sources": [
        "addon/addon.cc",
        "addon/call.cc",
        "addon/files.cc",
        "addon/loop.cc",
        "addon/mount.cc",
        "addon/paths.cc",
        "addon/sshfs/reset.cc",
        "addon/threads.cc",
        "addon/xattr.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-Wall", "-Wextra"]
    },
    {
      "target_name": "tsvol-tree",
      "type": "executable",
      "sources": ["addon/tree/all.cc"],
      "cflags!": ["-fno-exceptions", "-O3"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-O1", "-Wall", "-Wextra"],
      "configurations": { "Release": { "cflags!": ["-O3"] } }
    },
    {
      "target_name": "sshfs-preload",
      "sources": ["addon/sshfs/order.c", "addon/sshfs/origin.c", "addon/sshfs/preload.c"],
      "cflags": ["-Wall", "-Wextra", "-U_FORTIFY_SOURCE"],
      "ldflags": ["-Wl,--as-needed"],
      "libraries": ["-ldl"]
    }
  ]
}
