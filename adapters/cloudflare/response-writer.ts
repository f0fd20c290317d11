import { encoder } from "../shared/text.ts";
import { printLine, type Report, type WaitEnd } from "./protocol.ts";

/** The body of one response. It ends once it has its report, and the end of each `HostWait` that it carries. */
export class ResponseWriter {
  readonly body: ReadableStream<Uint8Array>;
  /** False once the Worker's request is known to have ended. Some builds of workerd tell only after a write. */
  isRead = true;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  /** Text that is held back until the report has been sent. Nothing after that. */
  #early: string | undefined = "";
  #unsent = 1;

  constructor() {
    this.body = new ReadableStream({
      start: (controller) => {
        this.#controller = controller;
      },
      cancel: () => {
        this.isRead = false;
      },
    });
  }

  /** Keeps it open for one more `tell`. */
  expectWaitEnd(): void {
    this.#unsent++;
  }

  report(report: Report): void {
    const early = this.#early ?? "";
    this.#early = undefined;
    this.#write(printLine(report) + early);
    this.#onSent();
  }

  tell(waitEnd: WaitEnd): void {
    this.#write(printLine(waitEnd));
    this.#onSent();
  }

  /** A moment after this, `isRead` is up to date. */
  probe(): void {
    this.#write("\n");
  }

  #write(text: string): void {
    if (this.#early !== undefined) this.#early += text;
    else if (this.isRead) this.#controller.enqueue(encoder.encode(text));
  }

  #onSent(): void {
    if (--this.#unsent === 0 && this.isRead) this.#controller.close();
  }
}
