// Subvolumes of btrfs.
#pragma once

#include "walk.h"

bool IsSubvolume(int fd, const Stat& stat);

// A snapshot has such an empty directory wherever its origin had another subvolume inside.
bool IsPlaceholder(const Directory& directory);

bool IsReadOnly(int subvolume);
void SetReadOnly(int subvolume, bool readOnly);
