import type { Warning } from '../common/errors.js';

const MAX_WARNINGS = 100;

/** Collects `extensions.warnings`, without duplicates and up to `MAX_WARNINGS`. */
export class Warnings {
  private readonly listed = new Map<string, Warning>();
  private unlisted = 0;

  add(warning: Warning): void {
    const key = `${warning.dn ?? ''}\n${warning.message}`;
    if (this.listed.has(key)) return;
    if (this.listed.size < MAX_WARNINGS) this.listed.set(key, warning);
    else this.unlisted++;
  }

  list(): Warning[] {
    const rest: Warning = { code: 'INCOMPLETE', message: `${this.unlisted} more warnings are not listed.` };
    return [...this.listed.values(), ...(this.unlisted > 0 ? [rest] : [])];
  }
}
