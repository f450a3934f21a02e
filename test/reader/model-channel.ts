// A model of one channel of nsqd, for any number of connections. It records each broken rule.
export const MSG_TIMEOUT = 3000;

export class ModelChannel {
  violations = [];
  /** Every message ever published. */
  messages = [];
  connections = new Set();
  deliveries = 0;
  deferred = 0;
  mostDeferred = 0;
  /** Until then, deferred messages stay deferred though they are due. */
  firstScanAt = 0;
  private queued = [];

  constructor(clock) {
    this.clock = clock;
  }

  publish(job, { replayed = false } = {}) {
    const id = this.messages.length;
    const body = Buffer.from(job.act === 'garbage' ? '{' : JSON.stringify({ ...job, id }));
    const message = {
      id,
      body,
      job,
      replayed,
      publishedAt: this.clock.now(),
      attempts: 0,
      state: 'queued',
      runs: 0,
      /** How each delivery ended, and when. */
      answers: [],
      copies: [],
    };
    this.messages.push(message);
    this.queued.push(message);
    this.pumpSoon();
    return message;
  }

  publishMany(count, job = () => ({}), options) {
    for (let at = 0; at < count; at++) this.publish(job(at), options);
  }

  /** Gives a connection, whose `link` is what a reader needs. What is sent to it arrives by its own `clock`. */
  connect(listener, clock = this.clock) {
    const connection = { listener, clock, origin: newOrigin(), ceiling: 0, flights: new Set() };
    const setCeiling = (ceiling) => this.setCeiling(connection, ceiling);
    connection.link = {
      connections: [],
      reachable: true,
      start: async () => {},
      close: async () => setCeiling(0),
      flush() {},
      setCeiling,
      ended: ({ id }, answer) => this.messages[Number(id)].answers.push({ ...answer, at: this.clock.now() }),
      deadLetter: async ({ id }, { reason }) =>
        void (this.messages[Number(id)].deadLettered = reason ?? true),
    };
    this.connections.add(connection);
    return connection;
  }

  /** What was in flight comes again after its timeout. The connection goes on with a new origin, unless it is deleted. */
  disconnect(connection) {
    connection.origin.open = false;
    connection.origin = newOrigin();
    for (const { message } of connection.flights) this.queue(message, MSG_TIMEOUT);
    connection.flights.clear();
  }

  /** Takes back what a frozen process has not touched. */
  timeOut(connection) {
    connection.mayBeLate = true;
    for (const flight of connection.flights) {
      if (this.clock.now() - flight.touchedAt < MSG_TIMEOUT) continue;
      flight.isStale = true;
      connection.flights.delete(flight);
      this.queue(flight.message, 0);
    }
  }

  protected setCeiling(connection, ceiling) {
    connection.ceiling = ceiling;
    this.pumpSoon();
  }

  private queue(message, delay) {
    message.state = 'deferred';
    this.mostDeferred = Math.max(this.mostDeferred, ++this.deferred);
    this.clock.after(Math.max(delay, this.firstScanAt - this.clock.now()), () => {
      this.deferred -= 1;
      message.state = 'queued';
      this.queued.push(message);
      this.pumpSoon();
    });
  }

  /** Connections take turns. What is sent arrives a little later, so some of it arrives after intake has stopped. */
  private pumpSoon() {
    this.pumping ??= this.clock.after(1, () => {
      this.pumping = undefined;
      const roomOf = ({ ceiling, flights }) => ceiling - flights.size;
      const ready = [...this.connections].filter((connection) => roomOf(connection) > 0);
      for (const [at, connection] of ready.entries()) {
        const { origin, listener, clock } = connection;
        const count = Math.min(roomOf(connection), Math.ceil(this.queued.length / (ready.length - at)));
        const sent = this.queued.splice(0, count).map((message) => this.send(connection, message));
        if (sent.length === 0) return;
        this.connections.delete(connection);
        this.connections.add(connection);
        clock.after(1, () => {
          if (!origin.open) return;
          this.deliveries += sent.length;
          for (const incoming of sent) listener.onMessage(incoming, incoming.replayed);
        });
      }
      if (this.queued.length > 0 && ready.some((connection) => roomOf(connection) > 0)) this.pumpSoon();
    });
  }

  private send(connection, message) {
    const { clock } = this;
    const { origin, flights, listener } = connection;
    const id = String(message.id).padStart(16, '0');
    const flight = { message, touchedAt: clock.now() };
    flights.add(flight);
    message.state = 'flying';
    message.sentAt = clock.now();
    const act = (then) => (delay) => {
      if (!origin.open) return;
      // nsqd goes by the id, so a late word counts for the message's next delivery, if that came to this connection.
      const meant = flight.isStale ? [...flights].find((each) => each.message === message) : flight;
      if (!meant) return void connection.clock.after(1, () => listener.onLost(origin.address, id));
      if (!flights.has(meant)) return void this.violations.push(`${message.id} was answered twice`);
      if (clock.now() - meant.touchedAt > MSG_TIMEOUT && !connection.mayBeLate)
        this.violations.push(`${message.id} was not touched`);
      meant.touchedAt = clock.now();
      meant.isStale = flight.isStale;
      then(meant, delay);
      this.pumpSoon();
    };
    return {
      id,
      attempts: ++message.attempts % 65_536,
      body: message.body,
      timestampMs: this.timestampOf(message),
      publishedAt: message.publishedAt,
      replayed: message.replayed,
      lane: message.lane,
      origin,
      touch: act(() => {}),
      finish: act((meant) => (flights.delete(meant), (message.state = 'finished'))),
      requeue: act((meant, delay) => (flights.delete(meant), this.queue(message, delay))),
    };
  }

  protected timestampOf(message) {
    return message.id;
  }
}

function newOrigin() {
  return { address: 'model', msgTimeout: MSG_TIMEOUT, maxMsgTimeout: 900_000, open: true };
}
