/**
 * Parameters for `fc.assert`: the same few cases on every run, unless the environment asks for others.
 *
 *     FUZZ_RUNS=100000 FUZZ_SEED=7 npx vitest run --testTimeout=0 test/ldap
 */
export const fuzzParameters = {
  seed: integerFrom('FUZZ_SEED', 4511),
  numRuns: integerFrom('FUZZ_RUNS', 300),
};

function integerFrom(variable: string, otherwise: number): number {
  const text = process.env[variable];
  if (!text) return otherwise;
  if (!/^-?\d+$/.test(text)) throw new Error(`${variable} must be a whole number, not "${text}".`);
  return Number(text);
}
