(* The PLC's side of Branchline's handshake, in IEC 61131-3 Structured Text.
   Call one instance for each channel in every cycle. *)
FUNCTION_BLOCK BranchlineHandshake
VAR_INPUT
    (* Written by the gateway, in any order. TO and ACTION are keywords, hence the names. *)
    Id, Verb, Destination, Product, Operation, Checksum : INT;
    ProductType, Carrier : INT;   (* 0 where the gateway file has no such tag *)
    UseChecksum : BOOL := TRUE;   (* FALSE where the gateway file has no checksum *)
    MaxId : DINT := 32767;   (* max_id in the gateway file *)
    (* Set by the machine's program when the job ends. *)
    JobDone : BOOL;
    JobFailed : BOOL;   (* only if the product is where it was *)
    JobVerdict : INT := 1;   (* 1 to go on as ordered, 2 to reject; set no later than JobDone *)
END_VAR
VAR_IN_OUT
    Withdraw : INT;   (* written by the gateway, and cleared here *)
END_VAR
VAR_OUTPUT
    (* Read by the gateway. They must all start at 0, or all be retained together with the job. *)
    Ack, Done, Failed, Verdict : INT;
    (* For the machine's program. JobAction: 1 load, 2 process, 3 move, 4 unload. *)
    Busy : BOOL;
    JobAction, JobDestination, JobProduct, JobOperation, JobType, JobCarrier : INT;
END_VAR
VAR
    Sum, IdAhead, WithdrawAhead : DINT;
END_VAR

Sum := INT_TO_DINT(Carrier);
Sum := (Sum * 251 + INT_TO_DINT(ProductType)) MOD 32749;
Sum := (Sum * 251 + INT_TO_DINT(Operation)) MOD 32749;
Sum := (Sum * 251 + INT_TO_DINT(Product)) MOD 32749;
Sum := (Sum * 251 + INT_TO_DINT(Destination)) MOD 32749;
Sum := (Sum * 251 + INT_TO_DINT(Verb)) MOD 32749;
Sum := (Sum * 251 + INT_TO_DINT(Id)) MOD 32749;

(* An id is new if it is ahead of Ack by at most half the range. Any other is a write that has come late. *)
IdAhead := (INT_TO_DINT(Id) - INT_TO_DINT(Ack) + MaxId) MOD MaxId;
WithdrawAhead := (INT_TO_DINT(Withdraw) - INT_TO_DINT(Ack) + MaxId) MOD MaxId;

IF Busy THEN
    IF JobDone THEN
        Verdict := JobVerdict;
        Done := Ack;
        Busy := FALSE;
    ELSIF JobFailed THEN
        Failed := Ack;
        Busy := FALSE;
    END_IF;
ELSIF Withdraw <> 0 AND Ack <> 0 AND WithdrawAhead >= 1 AND WithdrawAhead <= MaxId / 2 THEN
    (* The command has not begun, and now never will: its id is no longer new. *)
    Ack := Withdraw;
    Failed := Withdraw;
ELSIF Id <> 0 AND (Ack = 0 OR (IdAhead >= 1 AND IdAhead <= MaxId / 2))
    AND (Sum = INT_TO_DINT(Checksum) OR NOT UseChecksum) THEN
    IF Verb = 0 THEN
        Ack := Id;
        Done := Id;
    (* With no memory, a command may be the repeat of one that was done before the restart. *)
    ELSIF Ack <> 0 AND NOT JobDone AND NOT JobFailed THEN
        JobAction := Verb;
        JobDestination := Destination;
        JobProduct := Product;
        JobOperation := Operation;
        JobType := ProductType;
        JobCarrier := Carrier;
        Verdict := 0;
        Ack := Id;
        Busy := TRUE;
    END_IF;
END_IF;
Withdraw := 0;
END_FUNCTION_BLOCK
