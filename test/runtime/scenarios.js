// Each scenario is [title, Bash script, expected output]. In a script:
//   engine ARGS   docker or tsrun          box ARGS    engine run, with no network      once ARGS   box --rm
//   status CMD    prints CMD's exit code   mounted C   the name of container C's first volume
//   $V $W         unused volume names      $C $D       unused container names           $H          an empty directory
// The image `seeded` declares /seeded as a volume. Docker's default driver is `local`, and tsrun's is tsvol.

const SEED = 'ls -A /seeded; stat -c "%u:%g %a" /seeded';
const SEEDED = 'file\n1000:1000 750';

const named = [
  [
    'a named volume keeps data between containers',
    `once -v $V:/d busybox sh -c 'echo hi > /d/f'; once --mount src=$V,dst=/e busybox cat /e/f`,
    'hi',
  ],
  [
    'volume-driver and volume-opt make a loop volume',
    `once --mount type=volume,src=$V,dst=/data,volume-driver=tsvol,volume-opt=size=32M busybox sh -c 'echo hi > /data/f'
     once -v $V:/d busybox sh -c 'cat /d/f; grep " /d " /proc/mounts | cut -c1-9'`,
    'hi\n/dev/loop',
  ],
  [
    'a quoted volume-opt keeps its commas',
    `once --mount "src=$V,dst=/d,volume-driver=tsvol,volume-opt=type=tmpfs,volume-opt=device=tmpfs,\\"volume-opt=o=size=2m,uid=12\\"" \
       busybox sh -c 'stat -c %u /d; grep -o "size=2048k" /proc/mounts'`,
    '12\nsize=2048k',
  ],
  [
    '--volume-driver chooses the driver of -v',
    `box --name $C --volume-driver tsvol -v $V:/d busybox true; engine inspect $C | grep -c '"Driver": "tsvol"'`,
    '1',
  ],
  [
    'the options of a volume that exists are ignored',
    `engine volume create -d tsvol $V >/dev/null
     once --mount src=$V,dst=/d,volume-driver=tsvol,volume-opt=uid=9 busybox stat -c %u /d`,
    '0',
  ],
  [
    'an option that the driver refuses',
    `status once --mount src=$V,dst=/d,volume-driver=tsvol,volume-opt=nonsense=1 busybox true`,
    '125',
  ],
  [':ro', `status once -v $V:/d:ro busybox touch /d/f; status once -v $V:/d:rw,z busybox touch /d/f`, '1\n0'],
  [
    'ro, readonly and readonly=false, in any case',
    `once --mount src=$V,dst=/a,ro --mount Source=$V,Destination=/b,readonly=true --mount TYPE=volume,src=$V,target=/c,readonly=false \
       busybox sh -c 'for d in a b c; do touch /$d/f; echo $?; done'`,
    '1\n1\n0',
  ],
  ['one volume at two destinations', `once -v $V:/a -v $V:/b busybox sh -c 'echo both > /a/f; cat /b/f'`, 'both'],
  [
    'two containers share a volume',
    `box -d --name $C -v $V:/d busybox sleep 1d >/dev/null; once -v $V:/d busybox touch /d/f; engine exec $C ls /d`,
    'f',
  ],
  [
    'short flags take their value after "=" too, and --net is --network',
    `engine run --rm --net none -v=$V:/d -u=5 -w=/d -m=64m busybox sh -c 'id -u; pwd'`,
    '5\n/d',
  ],
  ['a destination is normalised', `once -v $V://x/./y/../z/ busybox grep -c ' /x/z ' /proc/mounts`, '1'],
  [
    'a quoted destination with a comma and a space',
    `once --mount "src=$V,\\"dst=/a, b\\"" busybox ls -d '/a, b'`,
    '/a, b',
  ],
  [
    'nested mounts go by depth, not by order',
    `once -v $W:/a/b -v $V:/a busybox touch /a/outer /a/b/inner; once -v $V:/v -v $W:/w busybox find /v /w -type f`,
    '/v/outer\n/w/inner',
  ],
  [
    'a volume is writable under a read-only root',
    `once --read-only -v $V:/d busybox sh -c 'touch /f; echo $?; touch /d/f; echo $?'`,
    '1\n0',
  ],
  [
    'a volume is there again after start',
    `box --name $C -v $V:/d busybox sh -c 'echo x >> /d/f; [ $(wc -l < /d/f) = 1 ] || sleep 1d'; engine start $C >/dev/null
     engine exec $C sh -c 'until [ $(wc -l < /d/f) = 2 ]; do sleep 0.1; done; cat /d/f'`,
    'x\nx',
  ],
];

const copyUp = [
  [
    "an empty volume receives the image's content, owner and mode",
    `once -v $V:/seeded busybox sh -c '${SEED}'`,
    SEEDED,
  ],
  [
    'so does a new loop volume',
    `once --mount src=$V,dst=/seeded,volume-driver=tsvol,volume-opt=size=32M busybox sh -c '${SEED}'`,
    SEEDED,
  ],
  ['so does a read-only one', `once -v $V:/seeded:ro busybox sh -c '${SEED}'`, SEEDED],
  ['an empty directory gives its mode', `once -v $V:/tmp busybox stat -c %a /tmp`, '1777'],
  ['symlinks and programs are copied', `once -v $V:/bin busybox readlink /bin/sh`, 'busybox'],
  ['a destination that is a symlink', `once -v $V:/link seeded true; once -v $V:/d busybox ls /d`, 'file'],
  [
    'a volume with a dotfile hides them',
    `once -v $V:/d busybox touch /d/.x; once -v $V:/seeded busybox sh -c '${SEED}'`,
    '.x\n0:0 755',
  ],
  [':nocopy', `once -v $V:/seeded:nocopy busybox sh -c '${SEED}'`, '0:0 755'],
  ['volume-nocopy', `once --mount src=$V,dst=/seeded,volume-nocopy busybox sh -c '${SEED}'`, '0:0 755'],
  [
    'an emptied volume is filled again',
    `once -v $V:/seeded busybox rm /seeded/file; once -v $V:/seeded busybox ls /seeded`,
    'file',
  ],
  [
    "the driver's uid outlasts the copy",
    `once --mount src=$V,dst=/seeded,volume-driver=tsvol,volume-opt=uid=42 busybox stat -c %u /seeded /seeded/file`,
    '42\n1000',
  ],
  [
    'a user can write only where the image lets it',
    `once -u 1000 -v $V:/seeded -v $W:/d busybox sh -c 'touch /seeded/f; echo $?; touch /d/f; echo $?'`,
    '0\n1',
  ],
];

const anonymous = [
  [
    'rm leaves an anonymous volume',
    `box --name $C -v /d busybox touch /d/f; A=$(mounted $C); engine rm $C >/dev/null; echo \${#A}; once -v $A:/d busybox ls /d`,
    '64\nf',
  ],
  [
    'rm -v removes anonymous volumes only',
    `box --name $C --mount dst=/a busybox true; box --name $D -v $V:/b busybox true; A=$(mounted $C); engine rm -v $C $D >/dev/null
     status engine volume inspect $A; status engine volume inspect $V`,
    '1\n0',
  ],
  [
    '--rm removes an anonymous volume',
    `A=$(once -v /d busybox grep ' /d ' /proc/self/mountinfo | grep -oE '[0-9a-f]{64}'); echo \${#A}; status engine volume inspect $A`,
    '64\n1',
  ],
  [
    "an image's volume is anonymous and filled",
    `box --name $C seeded sh -c '${SEED}'; mounted $C | wc -c`,
    `${SEEDED}\n65`,
  ],
  ["a mount replaces an image's volume", `box --name $C -v $H:/seeded seeded ls /seeded; mounted $C | wc -c`, '0'],
  [
    'a named volume wins over an anonymous one',
    `once -v /d -v $V:/d busybox touch /d/f; once -v $V:/d busybox ls /d`,
    'f',
  ],
];

const binds = [
  [
    'a directory, both ways',
    `echo in > $H/a; once -v $H:/d busybox sh -c 'cat /d/a; echo out > /d/b'; cat $H/b`,
    'in\nout',
  ],
  [
    'a file',
    `echo a > $H/f; once --mount type=bind,src=$H/f,dst=/etc/new/f busybox sh -c 'echo b >> /etc/new/f'; cat $H/f`,
    'a\nb',
  ],
  ['a file in place of /etc/hosts', `echo mine > $H/f; once -v $H/f:/etc/hosts busybox cat /etc/hosts`, 'mine'],
  ['read-only', `status once --mount type=bind,src=$H,dst=/d,ro busybox touch /d/f`, '1'],
  ['nothing is copied into it', `once -v $H:/seeded busybox ls /seeded; ls $H | wc -l`, '0'],
  ['-v makes a missing directory', `once -v $H/a/b:/d busybox true; stat -c '%F %a' $H/a/b`, 'directory 755'],
  [
    '--mount refuses a missing source',
    `status once --mount type=bind,src=$H/a,dst=/d busybox true; ls $H | wc -l`,
    '125\n0',
  ],
  [
    'a source that is a symlink',
    `mkdir $H/real; touch $H/real/f; ln -s real $H/link; once -v $H/link:/d busybox ls /d`,
    'f',
  ],
  [
    'rslave receives a later mount, and the default does not',
    `mkdir $H/m; box -d --name $C --mount type=bind,src=$H,dst=/slave,bind-propagation=rslave -v $H:/private -v $H:/shared:rshared busybox sleep 1d >/dev/null
     mount -t tmpfs none $H/m; touch $H/m/f; engine exec $C find /slave /private /shared -type f; umount $H/m`,
    '/slave/m/f\n/shared/m/f',
  ],
  [
    'a mount within an rshared bind reaches the host, and stays there',
    `once -v $H:/d:rshared --tmpfs /d/t busybox touch /d/t/f; ls $H/t; umount $H/t`,
    'f',
  ],
  [
    'rshared needs a shared source',
    `mount --make-private -t tmpfs none $H; status once -v $H:/d:rshared busybox true; umount $H`,
    '125',
  ],
];

const OPTIONS = `grep " /t " /proc/mounts | cut -d" " -f3,4`;
const tmpfs = [
  [
    "--tmpfs's defaults",
    `once --tmpfs /t busybox sh -c '${OPTIONS}; stat -c %a /t'`,
    'tmpfs rw,nosuid,nodev,noexec,relatime\n1777',
  ],
  [
    '--tmpfs with options',
    `once --tmpfs /t:exec,size=1m,uid=5 busybox sh -c '${OPTIONS}'`,
    'tmpfs rw,nosuid,nodev,relatime,size=1024k,uid=5',
  ],
  [
    'tmpfs-size and tmpfs-mode',
    `once --mount type=tmpfs,dst=/t,tmpfs-size=1M,tmpfs-mode=1770 busybox sh -c 'stat -c %a /t; head -c 2000000 /dev/zero > /t/f; wc -c < /t/f'`,
    '1770\n1048576',
  ],
  ["it hides the image's content", `once --tmpfs /seeded seeded sh -c 'ls /seeded | wc -l'`, '0'],
];

const volumesFrom = [
  [
    'takes volumes and binds, but no --tmpfs',
    `box --name $C -v $V:/a -v /b -v $H:/c --tmpfs /t busybox touch /a/1 /b/2 /c/3; once --volumes-from $C busybox find /a /b /c /t -type f || echo $?`,
    '/a/1\n/b/2\n/c/3\n1',
  ],
  [
    ':ro restricts, and :rw does not widen',
    `box --name $C -v $V:/a -v $W:/b:ro busybox true; status once --volumes-from $C:ro busybox touch /a/f; status once --volumes-from $C:rw busybox touch /b/f`,
    '1\n1',
  ],
  [
    "a container's own mount wins",
    `box --name $C -v /d busybox touch /d/theirs; touch $H/own; once --volumes-from $C -v $H:/d busybox ls /d`,
    'own',
  ],
  [
    'a shared anonymous volume goes with its last container',
    `box --name $C -v /d busybox true; box --name $D --volumes-from $C busybox true; A=$(mounted $C)
     engine rm -v $C >/dev/null; status engine volume inspect $A; engine rm -v $D >/dev/null; status engine volume inspect $A`,
    '0\n1',
  ],
];

const commands = [
  [
    'create twice, rm twice, rm -f',
    `for words in create create rm rm 'rm -f'; do status engine volume $words $V; done`,
    '0\n0\n0\n1\n0',
  ],
  [
    'a stopped container keeps its volume, even from rm -f',
    `box --name $C -v $V:/d busybox true; status engine volume rm -f $V; engine rm $C >/dev/null; status engine volume rm $V`,
    '1\n0',
  ],
  [
    'ls -f dangling',
    `box --name $C -v $V:/d busybox true; engine volume create $W >/dev/null
     for dangling in true false; do engine volume ls -q -f dangling=$dangling | grep -x -e $V -e $W | cut -c1; done`,
    'w\nv',
  ],
  [
    'ls -f name takes patterns, of which one must match, and needs a value',
    `for name in $V $W x$V; do engine volume create $name >/dev/null; done
     engine volume ls -q -f name=^$V -f name=$W | cut -c1; engine volume ls -q -f name || echo refused`,
    'v\nw\nrefused',
  ],
];

const refusals = [
  '-v $V:relative',
  '-v $V:/',
  '-v $V:/d:nonsense',
  '-v $V:/d:ro,rw',
  '-v $V:/d:rshared',
  '-v $H:/d:nocopy',
  '-v /d:ro',
  '-v a/b:/d',
  '-v $V:/d -v $W:/d/',
  '-v $V:/d --tmpfs /d',
  '--tmpfs relative',
  '--tmpfs /t:nonsense',
  '--mount src=$V',
  '--mount src=$V,dst=relative',
  '--mount src=$V,dst=/d,colour=red',
  '--mount src=$V,dst=/d,ro=perhaps',
  '--mount src=$V,dst=/d,tmpfs-size=1m',
  '--mount type=disk,dst=/d',
  '--mount type=bind,dst=/d',
  '--mount type=tmpfs,src=$V,dst=/d',
  `--mount 'dst=/d,volume-opt="o=a,b"'`,
  '--mount dst=/d,ro',
  '--volumes-from $C',
].map((flags) => [flags, `status once ${flags} busybox true`, '125']);

const IDLE = `box -d --name $C -v $V:/d busybox sh -c 'trap "echo hup" HUP; touch /ready; while :; do sleep 0.1; done' >/dev/null
  until engine exec $C test -e /ready; do :; done`;
const TREE = 'cd $H; mkdir -p tree/sub; echo one > tree/file; echo two > tree/sub/file; chown 70 tree/file';

const flags = [
  ['-h names the host', `once -h db busybox sh -c 'hostname; echo $HOSTNAME; cat /etc/hostname'`, 'db\ndb\ndb'],
  [
    '--env-file takes lines as they are, and -e wins',
    `printf '\\xef\\xbb\\xbfA="a b" \\r\\n# note\\n\\n  B=x=y\\nHERE\\nE=file' > $H/env
     HERE=host once --env-file $H/env -e E=flag busybox sh -c 'echo "[$A][$B][$HERE][$E]"'
     echo 'export A=1' > $H/bad; status once --env-file $H/bad busybox true`,
    '["a b" ][x=y][host][flag]\n125',
  ],
  ['--pull never', 'status once --pull never nonesuch true', '125'],
  [
    'logs --tail',
    `box --name $C busybox sh -c 'seq 3; sleep 0.1; seq 4 5' >/dev/null
     for lines in 3 0 9; do echo $(engine logs --tail $lines $C); done`,
    '3 4 5\n\n1 2 3 4 5',
  ],
  [
    'kill sends a signal, and KILL by default',
    `${IDLE}; engine kill -s sighup $C >/dev/null; until engine logs $C | grep hup; do :; done
     status engine kill -s NOPE $C; status engine kill $C; status engine kill $C; engine inspect $C | grep -o '"ExitCode": [0-9]*'`,
    'hup\n1\n0\n1\n"ExitCode": 137',
  ],
  [
    'cp goes into and out of a running container, through its links and volumes',
    `${IDLE}; ${TREE}; engine exec $C ln -s /d /link
     engine cp tree $C:/link/new; engine cp tree $C:/d; engine cp tree/. $C:/d; engine cp tree/sub/file $C:/d/file
     engine cp tree/file $C:/d/sub; engine exec $C sh -c 'cd /d; cat new/file tree/sub/file file sub/file; stat -c %n *'
     engine cp $C:/link/tree out; engine cp $C:/d/tree/file out/sub; cat out/sub/file; stat -c %u out/file
     engine cp $C:/d/file - | tar -xO; tar -c tree/file | engine cp - $C:/tmp; engine exec $C cat /tmp/tree/file
     status engine cp $C:/none x; status engine cp tree $C:/d/file; status engine cp tree/file $C:/no/such/; engine rm -f $C >/dev/null`,
    'one\ntwo\ntwo\none\nfile\nnew\nsub\ntree\none\n0\ntwo\none\n1\n1\n1',
  ],
  [
    'cp works on a stopped container',
    `box --name $C busybox true; ${TREE}; engine cp tree $C:/tmp/; engine cp $C:/tmp/tree/sub/. back; cat back/file`,
    'two',
  ],
];

export const SCENARIOS = { flags, named, copyUp, anonymous, binds, tmpfs, volumesFrom, commands, refusals };
