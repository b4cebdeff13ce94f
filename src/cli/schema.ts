import { printSchema } from 'graphql';
import { openStack } from '../server/stack.js';
import type { Setup } from './set-up.js';

export async function runSchema({ settings, log }: Setup): Promise<void> {
  const stack = await openStack(settings, log);
  try {
    process.stdout.write(`${printSchema(stack.schema)}\n`);
  } finally {
    await stack.close();
  }
}
