// Trees and archives for the builder's tests. The kernel and GNU tar are the judges.
import fs from 'node:fs';
import path from 'node:path';
import { shell } from './commands.js';
import { attempt, run, scratch } from './images.js';

/** One of everything that any tar format can hold. */
const PLAIN = String.raw`
  mkdir -p dev etc/empty "deep/$(printf %090d 1)"
  echo hello > etc/motd; : > etc/nothing; head -c 1300000 /dev/urandom > big
  echo prefixed > "deep/$(printf %090d 1)/$(printf %060d 2)"
  echo bytes > "$(printf 'caf\351 \n\303\251')"
  ln etc/motd second; ln -s etc/motd short; ln -s /$(printf %080d 3) slow; ln short short2
  mknod dev/null c 1 3; mknod dev/disk b 259 70000; mkfifo dev/pipe
  chown 1234:5678 big; chown -h 7:8 slow; chmod 6755 big; chmod 1777 dev; chmod 500 etc; chmod 751 .`;
const LARGE = String.raw`
  long=$(printf '%0200d\377' 4); mkdir "$long"; echo long > "$long/$(printf %0255d 5)"
  ln "$long/$(printf %0255d 5)" z-link; ln -s "$long/$long/$long/$long/$long/$long" long-target
  chown 4000000000:3000000000 etc/nothing
  for block in $(seq 1 2 60); do echo $block | dd of=holes bs=64k seek=$block conv=notrunc status=none; done
  truncate -s 5G holes; truncate -s 1M only-hole; truncate -s 9G far; echo end >> far`;
const ATTRIBUTES = String.raw`
  setfattr -n user.a=b%c -v 0x000a3dff etc/motd; setfattr -n user.empty etc
  setfattr -n user.large -v "$(printf %02000d 6)" etc/nothing; setfattr -h -n trusted.link -v yes slow
  setcap cap_net_raw+ep big; setfacl -m u:4321:rw,g:0:r big; setfacl -d -m u:77:rx etc`;

/** `level` 0 fits ustar, 1 fits GNU tar's own format, and 2 takes pax. */
export function sampleTree(t, level) {
  const top = scratch(t);
  const times = [
    'find . -exec touch -h -d @1600000000 {} +',
    'touch -d @-86400 big; touch -d @10000000000 second',
    'touch -d @-1.25 big; touch -h -d @1500000000.123456789 etc slow .',
  ];
  const script = [...[PLAIN, LARGE, ATTRIBUTES].slice(0, level + 1), ...times.slice(0, level + 1)];
  shell(`cd "$1"\n${script.join('\n')}`, top);
  return top;
}

/** All that can be seen of a tree, as lines. Files of a GiB and more are known by their two ends. */
export function describeTree(top) {
  const script = String.raw`cd "$1"
    find . -name lost+found -prune -o -print0 | sort -z > "$2"
    xargs -0a "$2" stat -c '%N %A %u:%g %t,%T %.9Y'
    xargs -0a "$2" getfattr -h -d -m - -e hex | awk '/^# file/ { file = $0 } /=/ { print file, $0 }' | sort
    find . ! -type d -printf '%p %n %s\n' | sort
    find . -type f -size -1000000k -exec cksum {} + | sort
    find . -type f -size +1000000k | sort | while read -r f; do head -c 5M "$f" | cksum; tail -c 9 "$f" | cksum; done
    rm "$2"`;
  return shell(script, top, `${top}.list`).split('\n');
}

/** Calls `look` with the directory where the kernel has the image mounted. */
export function inKernel(t, image, look, options = 'ro') {
  const directory = scratch(t);
  run('mount', ['-t', 'ext4', '-o', `loop,${options}`, image, directory]);
  try {
    return look(directory);
  } finally {
    attempt('umount', [directory]);
  }
}

function tarMember(data, { type = '0', mode = 0o644, uid = 0, mtime = 0 }) {
  const octal = (value, width) => `${value.toString(8).padStart(width - 1, '0')}\0`;
  const numbers = octal(mode, 8) + octal(uid, 8) + octal(0, 8) + octal(data.length, 12) + octal(mtime, 12);
  const bytes = Buffer.alloc(512 + Math.ceil(data.length / 512) * 512);
  bytes.write(`${'member'.padEnd(100, '\0')}${numbers}        ${type}`);
  bytes.write('ustar\x0000', 257);
  bytes.write(
    octal(
      bytes.reduce((sum, byte) => sum + byte),
      7,
    ),
    148,
  );
  bytes.write(data, 512);
  return bytes;
}

function paxRecord([key, value]) {
  const rest = ` ${key}=${value}\n`;
  let length = rest.length;
  while (`${length}${rest}`.length !== length) length++;
  return `${length}${rest}`;
}

/** A pax archive with exactly these members: `[path, data]` or `[path, { type, linkpath, records, ... }]`. */
export function craftTar(t, members) {
  const file = path.join(scratch(t), 'crafted.tar');
  const parts = members.flatMap(([name, what]) => {
    const { data = '', linkpath = '', records, ...fields } = typeof what === 'string' ? { data: what } : what;
    const text = Object.entries({ ...records, path: name, linkpath })
      .map(paxRecord)
      .join('');
    return [tarMember(text, { type: 'x' }), tarMember(data, fields)];
  });
  fs.writeFileSync(file, Buffer.concat([...parts, Buffer.alloc(1024)]));
  return file;
}

export function writeFiles(top, files) {
  for (const [name, data] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(top, name)), { recursive: true });
    fs.writeFileSync(path.join(top, name), data);
  }
  return top;
}
