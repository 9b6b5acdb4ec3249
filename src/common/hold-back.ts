/** Passes a stream on, all but its last `count` bytes, which are its return value. */
export async function* holdBack(source: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer, Buffer> {
  const held: Buffer[] = [];
  let length = 0;
  for await (const chunk of source) {
    held.push(chunk);
    length += chunk.length;
    while (held[0] && length - held[0].length >= count) {
      length -= held[0].length;
      yield held[0];
      held.shift();
    }
  }
  const rest = Buffer.concat(held);
  if (rest.length > count) yield rest.subarray(0, -count);
  return rest.subarray(-count);
}
