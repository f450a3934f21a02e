import { FRAME_RESPONSE, HEARTBEAT } from '../../../protocol/frames.js';
import type { Transport } from './transport.js';

/** Sends heartbeats, and gives up on a client that sends no command, or takes no bytes, for two intervals. */
export class Heartbeat {
  /** Until the magic has come, and during a TLS handshake, a frame would be out of place. */
  muted = true;

  private beats: NodeJS.Timeout | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private heard = false;
  private stuckBeats = 0;

  constructor(
    private readonly transport: Transport,
    private readonly giveUp: (reason: string) => void,
  ) {}

  /** A negative interval is none. */
  start(interval: number): void {
    this.stop();
    if (interval < 0) return;
    this.beats = setInterval(() => this.beat(), interval);
    this.deadline = setTimeout(() => {
      this.heard = false;
      // If it was this process that stalled, the client's answer is waiting to be read.
      setImmediate(() => this.heard || this.giveUp(`no command for ${interval * 2}ms`));
    }, interval * 2);
  }

  noteCommand(): void {
    this.heard = true;
    this.deadline?.refresh();
  }

  noteDrain(): void {
    this.stuckBeats = 0;
  }

  stop(): void {
    clearInterval(this.beats);
    clearTimeout(this.deadline);
    this.deadline = undefined;
  }

  private beat(): void {
    const { transport } = this;
    if (transport.congested && ++this.stuckBeats > 2) return this.giveUp('it has stopped reading');
    if (this.muted) return;
    transport.send(FRAME_RESPONSE, HEARTBEAT);
    transport.flush();
  }
}
