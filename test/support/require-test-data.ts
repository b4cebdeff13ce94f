import { existsSync } from 'node:fs';

const folder = process.env.DIRGRAPH_TEST_DATA;

if (!folder) {
  throw new Error('Set DIRGRAPH_TEST_DATA to the folder that holds the public test data.');
}
if (!existsSync(folder)) {
  throw new Error(`DIRGRAPH_TEST_DATA names ${folder}, which does not exist.`);
}
