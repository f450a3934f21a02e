// nsqd's figures at one moment, in the shape and key order of Go nsqd's `/stats?format=json`.

export interface LatencyStats {
  count: number;
  /** Values are nanoseconds. Null when no percentiles are kept. */
  percentiles: { quantile: number; value: number }[] | null;
}

/** What a connection's TLS session is, or empty values without one. */
export interface TlsStats {
  tls: boolean;
  tls_cipher_suite: string;
  tls_version: string;
  tls_negotiated_protocol: string;
  tls_negotiated_protocol_is_mutual: boolean;
}

export interface ClientStats extends TlsStats {
  client_id: string;
  hostname: string;
  version: 'V2';
  remote_address: string;
  /** 0 before SUB, 3 when subscribed, 4 after CLS. */
  state: number;
  ready_count: number;
  in_flight_count: number;
  message_count: number;
  finish_count: number;
  requeue_count: number;
  /** Unix seconds. */
  connect_ts: number;
  sample_rate: number;
  deflate: boolean;
  snappy: boolean;
  user_agent: string;
  /** This key and the next three are left out when empty. */
  authed?: boolean;
  auth_identity?: string;
  auth_identity_url?: string;
  pub_counts?: { topic: string; count: number }[];
  topology_zone?: string;
  topology_region?: string;
}

export interface ChannelStats {
  channel_name: string;
  depth: number;
  backend_depth: number;
  in_flight_count: number;
  deferred_count: number;
  message_count: number;
  requeue_count: number;
  timeout_count: number;
  client_count: number;
  /** Null when clients were not asked for. */
  clients: ClientStats[] | null;
  paused: boolean;
  e2e_processing_latency: LatencyStats;
}

export interface TopicStats {
  topic_name: string;
  channels: ChannelStats[];
  depth: number;
  backend_depth: number;
  message_count: number;
  message_bytes: number;
  paused: boolean;
  e2e_processing_latency: LatencyStats;
}

/** The figures that Go nsqd doesn't have. They are in `/metrics` only. */
export interface StorageStats {
  /** What the data folder takes. */
  diskBytes: number;
  /** Torn or damaged records that were passed over since the start. */
  damagedRecords: number;
  /** Messages that a full ephemeral topic or channel let go since the start. */
  droppedMessages: number;
}

export interface StatsFilter {
  topic?: string;
  /** Topics without this channel are left out. */
  channel?: string;
  includeClients: boolean;
}

export interface Snapshot {
  /** `OK`, or `NOK - <reason>`. */
  health: string;
  /** Unix milliseconds. */
  startTime: number;
  /** Sorted by name, as are their channels. Null if the filter names an unknown topic. */
  topics: TopicStats[] | null;
  /** Open connections that have published. */
  producers: ClientStats[];
  storage: StorageStats;
}

/** All that the stats routes and the statsd pusher ask of nsqd. */
export type TakeSnapshot = (filter: StatsFilter) => Snapshot;
