import { runQueueReader } from 'queuereader';
import { AppModule } from './app.module.js';

await runQueueReader(AppModule);
