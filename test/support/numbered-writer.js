/**
 * A Bash script that appends "NUMBER NAME" to the file `log` in the directory $1, numbering on from what it finds there.
 * $2 is its name. It prints each line once that is flushed, and ends at its first failure.
 */
export const NUMBERED_WRITER = `cd "$1"; touch log; sync .; n=$(wc -l <log)
  while n=$((n + 1)); echo "$n $2" | dd of=log oflag=append conv=notrunc,fsync status=none; do echo "$n $2"; sleep 0.3; done`;

export const linesOf = (text) => text.split('\n').filter((line) => /^\d+ \S+$/.test(line));

/** What is wrong with a log, given the writers' names in their order and every line that they printed. */
export function faultsOf(log, order, acknowledged) {
  const lines = log.trim().split('\n');
  const turns = lines.map((line) => line.split(' ')[1]).filter((name, at, names) => name !== names[at - 1]);
  return [
    ...lines.filter((line, at) => parseInt(line) !== at + 1).map((line) => `out of place: ${line}`),
    ...acknowledged.filter((line) => lines[parseInt(line) - 1] !== line).map((line) => `lost: ${line}`),
    ...(turns.join() === order.join() ? [] : [`written by ${turns.join()}, not by ${order.join()}`]),
  ];
}
