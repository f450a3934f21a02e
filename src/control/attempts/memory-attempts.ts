import { Expiring } from '../expiring.js';
import {
  apply,
  type AttemptChange,
  type AttemptRecord,
  type AttemptRecords,
  KEEP_MS,
  recordOf,
} from './record.js';

/** The records of a fleet of one. They end with the process, so attempts go by nsqd's count. */
export class MemoryAttempts implements AttemptRecords {
  private readonly records: Expiring<number[]>;

  constructor(now?: () => number) {
    this.records = new Expiring(now);
  }

  read(reader: string, message: string): Promise<AttemptRecord> {
    return Promise.resolve(recordOf(this.records.get(`${reader} ${message}`) ?? [], false, 'deliveries'));
  }

  add(reader: string, message: string, change: AttemptChange): Promise<void> {
    const name = `${reader} ${message}`;
    this.records.set(name, apply(this.records.get(name) ?? [], change), KEEP_MS);
    return Promise.resolve();
  }

  forget(reader: string, message: string): Promise<void> {
    this.records.delete(`${reader} ${message}`);
    return Promise.resolve();
  }

  areKept(): boolean {
    return false;
  }
}
