import { closing } from './cleanup.js';
import { startGateway, type TestGateway } from './gateway.js';

/** A gateway that closes when the test ends. It is not in gateway.ts, which programs outside Vitest import. */
export function serve(...args: Parameters<typeof startGateway>): Promise<TestGateway> {
  return closing(startGateway(...args));
}
