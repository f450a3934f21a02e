// A reader's channel in the simulation, with its lanes.
import { ModelChannel } from '../model-channel.js';
import { EPOCH } from './time.js';

/** How long a move takes each way. It is long, so that kills and freezes often come in the middle of one. */
const MOVE_MS = 15;

export class Channel extends ModelChannel {
  /** By number. A lane's messages are copies, each of which is in the `copies` of its original. */
  private readonly lanes = new Map();

  /** One instance's link. Each of its connections is put in `connections`, under its channel. */
  linkFor(listener, process, connections) {
    const connectionTo = (channel) => {
      if (!connections.has(channel)) connections.set(channel, channel.connect(listener, process));
      return connections.get(channel);
    };
    const own = connectionTo(this);
    const setCeiling = (number, ceiling) => connectionTo(this.lane(number)).link.setCeiling(ceiling);
    const lanes = {
      setCeiling,
      close: (number) => setCeiling(number, 0),
      isConnecting: () => false,
      accepts: () => true,
      move: async (incoming, number, key) => {
        await process.sleep(MOVE_MS);
        this.copy(incoming, number, key);
        await process.sleep(MOVE_MS);
      },
    };
    return {
      ...own.link,
      connections: ['model'],
      lanes,
      get saturated() {
        return own.flights.size >= Math.max(1, own.ceiling);
      },
      close: async () =>
        [this, ...this.lanes.values()].forEach((channel) => connections.get(channel)?.link.close()),
    };
  }

  protected override timestampOf({ publishedAt }) {
    return EPOCH + Math.floor(publishedAt);
  }

  private lane(number) {
    if (!this.lanes.has(number))
      this.lanes.set(number, Object.assign(new Channel(this.clock), { violations: this.violations }));
    return this.lanes.get(number);
  }

  private copy(incoming, number, key) {
    const original = this.messages[Number(incoming.id)];
    const { id, body, publishedAt } = original;
    const lane = { number, key, movedAt: Date.now() };
    const copy = Object.assign(this.lane(number).publish({}), {
      id,
      body,
      publishedAt,
      lane,
      attempts: incoming.attempts - 1,
    });
    original.copies.push(copy);
  }
}

/** The lanes that it waits in. */
export const lanesOf = ({ copies }) => copies.flatMap((copy) => (hasEnded(copy) ? [] : copy.lane.number));

export const hasEnded = (message) => message.state === 'finished' && message.copies.every(hasEnded);

/** The message, or the copy of it that was last sent. */
export const latestOf = (message) =>
  message.copies.reduce((latest, copy) => (copy.sentAt > latest.sentAt ? copy : latest), message);
