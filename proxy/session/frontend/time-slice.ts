/** How long one client's commands may follow each other before the loop turns to the other clients. */
const SLICE = 2;

export class TimeSlice {
  private ends: number | undefined = undefined;

  /** `onNext` is called in the loop's next turn after each slice. */
  constructor(private readonly onNext: () => void) {}

  get over(): boolean {
    return this.ends !== undefined && performance.now() > this.ends;
  }

  /** Starts one, unless this turn of the loop has had one. It also covers commands that go on in promises. */
  begin(): void {
    if (this.ends !== undefined) return;
    this.ends = performance.now() + SLICE;
    setImmediate(() => {
      this.ends = undefined;
      this.onNext();
    });
  }
}
