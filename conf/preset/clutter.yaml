# @package _global_
defaults:
  - optional clutter/repertoire@repertoire: ${repertoire}
  - optional clutter/orn@orn: ${orn}
  - optional clutter/expansion@expansion: ${expansion}
  - optional clutter/elimination@elimination: ${elimination}
