import type { Duplex } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { MiB } from '../../common/units.js';
import { Link, type OnReply, type Write } from './link.js';
import { attributesOf, type Field, FXP, handleOf, OPEN } from './packets.js';

interface Item {
  write?: Write;
  onReply: OnReply;
  /** Sends it on the main channel. */
  send(onReply: OnReply): void;
}

/** Writes to one file that have followed on from each other, with no other request between them. */
interface Run {
  remote: string;
  start: number;
  end: number;
  /** Spreading it has been tried. */
  tried?: boolean;
  /** The file on the further channels, while the run is spread over them. */
  stripes?: { link: Link; remote: string }[];
}

const LONG_RUN_BYTES = 4 * MiB;
const FURTHER_CHANNELS = 2;
/** With a shorter round trip, one window is more than the processors can fill. */
const FAR_MS = 3;

/**
 * OpenSSH lets a channel have 2 MiB on its way, which caps writes at 100 MiB/s over a 20 ms round trip. So a long run
 * of writes that extend a file is spread over further channels. They touch different bytes, any other request waits
 * until they are done, and their replies are put back in order: to its user this is still one ordered link.
 */
export class StripedLink extends Link {
  private current: Run | undefined;
  private further: Link[] | undefined;
  /** Requests that wait for a run's spreading to begin or end. */
  private held: Item[] | undefined;
  private readonly spread: { onReply: OnReply; reply?: Buffer }[] = [];
  private onDrained: (() => void) | undefined;
  private turn = 0;

  constructor(
    stream: Duplex,
    lost: AbortController,
    private readonly openFurther: () => Promise<Link>,
  ) {
    super(stream, lost);
  }

  override send(type: number, fields: Field[], onReply: OnReply = () => undefined): void {
    this.submit({ onReply, send: (done) => this.transmit(type, fields, done) });
  }

  override write(write: Write, onReply: OnReply): void {
    this.submit({ write, onReply, send: (done) => super.write(write, done) });
  }

  private submit(item: Item): void {
    const { current: run, held } = this;
    const { write } = item;
    const follows = run !== undefined && write?.remote === run.remote && write.offset === run.end;
    if (held) {
      held.push(item);
    } else if (follows) {
      this.extend(run, write, item);
    } else if (run?.stripes) {
      this.hold([item], this.gather(run));
    } else {
      this.current = write && { remote: write.remote, start: write.offset, end: write.offset + write.data.length };
      item.send(item.onReply);
    }
  }

  private extend(run: Run, write: Write, item: Item): void {
    run.end += write.data.length;
    if (!run.stripes) {
      item.send(item.onReply);
      if (run.tried || run.end - run.start < LONG_RUN_BYTES || write.path === undefined) return;
      if (this.furtherChannels().length === 0) return;
      run.tried = true;
      this.hold([], this.stripe(run, write.path));
      return;
    }
    const slot: (typeof this.spread)[number] = { onReply: item.onReply };
    this.spread.push(slot);
    const done = (reply: Buffer): void => {
      slot.reply = reply;
      for (let [first] = this.spread; first?.reply; [first] = this.spread) this.spread.shift()?.onReply(first.reply);
      if (this.spread.length === 0) this.onDrained?.();
    };
    const stripe = run.stripes[this.turn++ % (run.stripes.length + 1)];
    if (stripe) stripe.link.write({ ...write, remote: stripe.remote }, done);
    else item.send(done);
  }

  /** Those that are open. The first call starts to open them, and writes go on meanwhile. */
  private furtherChannels(): Link[] {
    if (this.further) return this.further;
    const further: Link[] = (this.further = []);
    const wanted = this.isOpenSsh && this.quickestMs >= FAR_MS ? FURTHER_CHANNELS : 0;
    // The server may limit the sessions of a connection.
    void Promise.allSettled(Array.from({ length: wanted }, this.openFurther)).then((opened) => {
      for (const result of opened) if (result.status === 'fulfilled') further.push(result.value);
    });
    return further;
  }

  private hold(held: Item[], until: Promise<void>): void {
    this.held = held;
    const release = (): void => {
      this.held = undefined;
      for (const item of held) this.submit(item);
    };
    this.run(until.then(release));
  }

  /** Opens the file on the further channels, where it is still the one that this run has just brought to its size. */
  private async stripe(run: Run, path: string): Promise<void> {
    const file = attributesOf(await new Promise<Buffer>((resolve) => this.transmit(FXP.FSTAT, [run.remote], resolve)));
    if (file?.size !== run.end) return;
    const stripes = this.furtherChannels().map(async (link) => {
      const remote = handleOf(await link.ask(FXP.OPEN, path, OPEN.WRITE, 0));
      if (remote === undefined) return [];
      if (isDeepStrictEqual(attributesOf(await link.ask(FXP.FSTAT, remote)), file)) return [{ link, remote }];
      link.send(FXP.CLOSE, [remote]);
      return [];
    });
    run.stripes = (await Promise.all(stripes)).flat();
  }

  private async gather({ stripes = [] }: Run): Promise<void> {
    if (this.spread.length > 0) await new Promise<void>((resolve) => (this.onDrained = resolve));
    for (const { link, remote } of stripes) link.send(FXP.CLOSE, [remote]);
    this.current = undefined;
  }
}
