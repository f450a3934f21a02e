import { Injectable } from '@nestjs/common';

/** Stands in for an object store. */
@Injectable()
export class Archive {
  readonly pages = new Map<string, string>();
}
