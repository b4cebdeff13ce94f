import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import type { Source } from '../../src/directory/source.js';
import { createRuntime } from '../../src/server/runtime.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { recordingLog } from '../support/log.js';
import { SERVICES } from '../support/sample.js';

export const SIGN_IN = `signIn { allowed blockedBy locked lockedUntil expiresAt lastAt
  mustChangePassword passwordChangedAt passwordExpiresAt }`;

export const LOGIN = `mutation ($username: String!, $password: String!, $newPassword: String) {
  login(username: $username, password: $password, newPassword: $newPassword) { token expiresAt viewer { username } } }`;
export const VERIFY = `mutation ($username: String!, $password: String!) {
  verifyPassword(username: $username, password: $password) { valid blockedBy person { username } } }`;
export const CREATE = `mutation ($parent: DN!, $input: NewPersonInput!, $password: String, $mustChange: Boolean, $groups: [DN!], $dryRun: Boolean) {
  createPerson(parent: $parent, input: $input, password: $password, mustChangePassword: $mustChange, groups: $groups, dryRun: $dryRun) {
    dn username cn disabled memberOf { dn } } }`;

export const policyDn = (name: string): string => `cn=${name}-policy,${SERVICES}`;

export function ppolicyLdif(name: string, settings: Record<string, string | number>): string {
  const lines = Object.entries(settings).map(([attribute, value]) => `${attribute}: ${value}\n`);
  return `dn: ${policyDn(name)}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: ${name}-policy\npwdAttribute: 2.5.4.35\n${lines.join('')}\n`;
}

/** A gateway whose source the test can reach. */
export async function gatewayWithSource(input: SettingsInput): Promise<TestGateway & { source: Source }> {
  const { log, lines } = recordingLog();
  const runtime = await createRuntime(parseSettings(input), log);
  return { ...(await startGateway(input, runtime)), logs: lines, source: runtime.telemetry.source };
}

/** The audit lines that some work logs. */
export async function auditOf({ logs }: TestGateway, work: () => Promise<unknown>): Promise<unknown[]> {
  const from = logs.length;
  await work();
  return logs.slice(from).flatMap((line) => line.audit ?? []);
}
