export {
  createTestReader,
  type DeliveryResult,
  type TestReader,
  type TestReaderOptions,
} from './test-reader.js';
