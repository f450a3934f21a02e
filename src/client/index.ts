export { QueueReaderError, type ErrorCode } from '../errors.js';
export type { Duration } from '../formats/duration.js';
export { Consumer, type ConsumerOptions } from './consumer.js';
export { PublishError } from './errors.js';
export type { ConsumerEvents, ProducerEvents } from './events.js';
export type { Message } from './message.js';
export type { NsqOptions } from './options.js';
export { Producer, type ProducerOptions } from './producer.js';
export type { PublishOptions } from './publication.js';
