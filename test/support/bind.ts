import type { Source } from '../../src/directory/source.js';

export async function acceptsBind(source: Source, name: string, password: string): Promise<boolean> {
  return (await source.authenticate!(name, password)).isAccepted;
}
